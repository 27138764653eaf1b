<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global Location ="." ChangeNumber="4" HistoryMajorVersionNumber="4" SessionKey="00ff"/>
<IIsConfigObject Location ="/LM" EnableEditWhileRunning="1" Title="Thé">
	<Custom
		Name="Motto"
		ID="1000000"
		Value="doux"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
</IIsConfigObject>
</MBProperty>
</configuration>
